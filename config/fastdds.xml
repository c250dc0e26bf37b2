<?xml version="1.0" encoding="UTF-8"?>
<!--
  For another camera driver on the same machine. Fast DDS gives a publisher 512 kB of shared
  memory, which a large image overruns. To give it 16 MB, start the driver with
      FASTDDS_DEFAULT_PROFILES_FILE=/path/to/fastdds.xml     from Kilted on
      FASTRTPS_DEFAULT_PROFILES_FILE=/path/to/fastdds.xml    on Humble and Jazzy
  Our own nodes need it only with ROS_LOCALHOST_ONLY or a discovery server.

  This transport comes before the built-in ones, so it is the one that sends. That needs Fast DDS
  2.6.10 or later on Humble. Add no UDP transport: on Humble it would reach the network in spite of
  ROS_LOCALHOST_ONLY, which confines only the transport that ROS adds.
-->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>memory</transport_id>
      <type>SHM</type>
      <segment_size>16777216</segment_size>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="camera" is_default_profile="true">
    <rtps>
      <userTransports>
        <transport_id>memory</transport_id>
      </userTransports>
    </rtps>
  </participant>
</profiles>
