<?xml version="1.0" encoding="UTF-8"?>
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <participant profile_name="kcov_small_datagrams" is_default_profile="true">
    <rtps>
      <propertiesPolicy>
        <properties>
          <!-- Fits one frame, also inside WireGuard. -->
          <property>
            <name>fastdds.max_message_size</name>
            <value>1360</value>
          </property>
        </properties>
      </propertiesPolicy>
    </rtps>
  </participant>
</profiles>
